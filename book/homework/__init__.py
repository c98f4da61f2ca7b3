"""The checks of the homework: one module per chapter, each with a function ``check``.

A chapter gives that function the student's answer, and the page of solutions gives it
ours. A check finds its reference by another method than the one that it asks for. It
also knows what the likely mistakes would give, and chooses its hint by that.
"""
