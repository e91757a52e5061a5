"""All that a fit tells the user of the table and of its own result. `run.py` lists the checks in order.

A check changes nothing. It looks at the `Excerpt`, and yields notes that each have a kind, a message and a cure.
"""

from qspca._checks.run import notes_after_fit, notes_on_table, with_notes

__all__ = ["notes_after_fit", "notes_on_table", "with_notes"]
