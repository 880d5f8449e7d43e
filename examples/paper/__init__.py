"""The experiments of arXiv:2603.04216, by the classic and by the default method.

From the root of the checkout: `python -m examples.paper`. docs/paper.md discusses the results.
"""
