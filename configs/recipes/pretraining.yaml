depth: 8
width: 48
plain_steps: 13000
first: {steps: 30000, decay_steps: 20000, lr: 0.002, degraded_share: 0.45}
second: {steps: 18000, decay_steps: 16000, lr: 0.0006, degraded_share: 0.5}
nodes: 2000
seed: 0
folder: results/pretraining
