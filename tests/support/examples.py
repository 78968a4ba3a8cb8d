"""Runs the project's commands as a user would type them, but briefly."""

import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
BRIEF_COMPARISON = ["--runs", "2", "--tuning_runs", "1", "--grid.lr", "[0.01]"]
BRIEF = {
    "fit": ["--trainer.max_steps", "30"],
    "reproduce": ["--quick"],
    "lightning/changing_edges.py": [*BRIEF_COMPARISON, "--steps", "5", "--snapshots", "40"],
    "lightning/denoise_snapshots.py": ["--epochs", "2"],
    "lightning/graph_classification.py": [*BRIEF_COMPARISON, "--epochs", "1"],
    "lightning/image_denoising.py": [*BRIEF_COMPARISON, "--steps", "5"],
    "lightning/mesh_denoising.py": ["--steps", "60"],
    "lightning/mesh_fields.py": ["--steps", "60", "--min_vertices", "2000"],
    "lightning/node_classification.py": [*BRIEF_COMPARISON, "--epochs", "2"],
    "lightning/pretraining.py": ["--first.steps", "3", "--second.steps", "3"],
    "lightning/pyg_examples.py": [*BRIEF_COMPARISON, "--epochs", "2"],
}


def files(*patterns):
    found = [path.relative_to(ROOT) for pattern in patterns for path in ROOT.glob(pattern)]
    assert found, f"Nothing matches {patterns}"
    return sorted(map(str, found))


def run_briefly(program, job, *arguments):
    command = [Path(sys.executable).with_name(program), job, *arguments, *BRIEF.get(job, [])]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1200)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
