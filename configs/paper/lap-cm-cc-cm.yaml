# Lap-CM-CC-CM by the paper's Algorithm 2, on one problem of its SST table.
seed_everything: 0
model:
  num_nodes: 50
  transform: cm-cc-cm
  shift: laplacian
  convention: published
  heads: 1
  init: random
  lr: 0.005
  noise_std: 0.5
  standardize: false
data:
  class_path: pyg_glct.paper.PaperDataModule
  init_args:
    name: sst
    time: 200
    k: 6
trainer:
  max_steps: 5000
  devices: 1
