"""From files as people save them to tables. Each step is a folder, and imports only from those before it.

`cells` reads text as names, numbers and dates. `sources` opens any kind of file as a `Sheet` of named columns.
`layout` decides what each column and each unusual row is, and freezes that. `tables` applies it, and decides nothing.
"""
