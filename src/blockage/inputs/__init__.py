"""Reading event files.

`events` opens a file of any format as a `table.Table`, whose rows are an Apache Arrow table. All
else is done on that: `column_choice` decides which column is meant, `times` what it holds, `record`
adds each event's end, weight and group, and `doubts` says what may have been misunderstood.
"""
