"""The terms that models are made of, with one file for each effect. docs/model.md lists them."""
