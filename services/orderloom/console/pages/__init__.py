"""One module for each page, with the actions that only it offers."""
