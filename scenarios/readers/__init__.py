"""Read tables from files as people save them. Each step is a folder, and imports only from those before it.

`cells` reads text as names, numbers and dates. `sources` opens any kind of file as a `Sheet` of named columns. `layout`
decides the role of each column and which rows are totals. `tables` reads the numbers under that `Layout`.
"""
