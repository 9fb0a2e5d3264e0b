"""The public classes and functions. They add figures and files to what the layers below return."""
