"""Runs that would refute an answer if they came out better than it.

rivals     what it means to beat the answer, and the points most likely to
by_answer  who may deviate, and to what end, for each kind of answer
"""
