"""The page on which a manager explores a run.

Python scores each operating model under each procedure, for every region and period on offer (`scores.py`). The page's
scripts repeat only the last step, across the operating models and weights that the reader chooses (`summaries.js`).
"""
