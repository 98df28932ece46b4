"""Scripts that check the claims of the docs and write their figures and pictures.

Run one from the root of the repository: `python -m validation.NAME [--quick] [--data DIR]`.
"""
