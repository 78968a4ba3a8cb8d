# Two CPU processes. For GPUs, add --trainer.accelerator gpu.
seed_everything: 0
model:
  num_nodes: 100
  noise_std: 3.0 # °C
  schedule: cosine
data:
  class_path: pyg_glct.lightning.SensorDataModule
  init_args:
    name: sst
    batch_size: 16 # in each process
trainer:
  accelerator: cpu
  devices: 2
  strategy: ddp
  max_epochs: 15
  log_every_n_steps: 5
