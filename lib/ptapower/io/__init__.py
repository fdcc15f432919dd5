"""Readers and writers of users' files. They import the science, which never imports them."""
