datasets: [cora]
layers:
  - GLCTWienerConv-eigenvectors
  - GLCTWienerConv-gft-eigenvectors
  - GLCTWienerConv-order-32
  - GLCTWienerConv-virtual-node
grid:
  lr: [0.005, 0.02]
  dropout: [0.2, 0.6]
width: 64
depth: 2
epochs: 100
runs: 10
tuning_runs: 2
