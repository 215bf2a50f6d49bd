"""The pages in the menu. Each module has a `page(fleet)`."""
