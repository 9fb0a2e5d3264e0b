"""The algebra of the fits, which knows no physics. docs/model.md has the equations."""
