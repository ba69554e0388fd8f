"""Files as people save them. Every reader gets its text from `text` and its numbers from `numbers`."""
