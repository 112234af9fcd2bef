"""The pages that the admin's machine serves. They alone know names."""
