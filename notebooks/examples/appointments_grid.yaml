# qlib sweep appointments/study appointments_grid.yaml --out sweep
file: synthetic_operations.csv
column: minutes
unit: min
clients: [4, 6, 8]
idle_weight: [0.5, 0.8]
