datasets: [cora, chameleon_filtered, minesweeper]
layers: [GCNConv, SAGEConv, ChebConv, ARMAConv, GLCTWienerConv]
grid:
  lr: [0.005, 0.02]
  dropout: [0.2, 0.6]
width: 64
depth: 2
epochs: 100
runs: 10
tuning_runs: 2
