heading: Mean times to a clog

# The keys of a blockage config.
blockage:
  seed: 1
  studies:
    pores:
      N: [2, 3]
      lambda: [0.5, 1]
      methods: [exact]
    measured:
      N: 2
      data: {file: gaps.csv}
      methods: [exact]
