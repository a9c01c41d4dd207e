factor: [1, 2, 3]
