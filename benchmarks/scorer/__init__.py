"""The judge of every accuracy figure. It imports none of the product's code, so they share no mistake.

It works out its own sun, clear sky and slots from the raw history, and trusts every measurement. It scores
a forecast's first slot and its whole hour beside three references, which see the same columns and are
fitted to the rows up to the split. docs/accuracy.md defines them.
"""
