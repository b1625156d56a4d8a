# With these, a run that was killed is simply run again. blockage holds a lock of its own.
nolock: true
rerun-incomplete: true
