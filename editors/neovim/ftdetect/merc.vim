" Tells MerC files by their names.
autocmd BufRead,BufNewFile *.merc,*.mer set filetype=merc
