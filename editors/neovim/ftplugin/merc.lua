-- Sets up each MerC buffer.
vim.bo.commentstring = '// %s'
vim.bo.cindent = true
vim.bo.omnifunc = 'v:lua.vim.lsp.omnifunc'
require('merc').attach(vim.api.nvim_get_current_buf())
