"""The experiments of Cheng and Zhang. The two CSV files hold the errors that their tables print."""

from pyg_glct.paper.problems import PaperDataModule

__all__ = ["PaperDataModule"]
