layers: [GCNConv, GCNConv-no-loops, GLCTWienerConv, GLCTWienerConv-loops]
grid:
  lr: [0.01]
epochs: 100
runs: 20
tuning_runs: 1
