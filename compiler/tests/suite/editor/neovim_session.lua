-- What a user does in Neovim, for lsp.rs. It starts in a `main` that has `r.contrl` on line 6.
vim.opt.runtimepath:append(vim.env.PLUGIN)
vim.g.merc_lsp_command = { vim.env.MERC, 'lsp' }

local function await(what, condition)
  assert(vim.wait(120000, condition, 10), 'timed out waiting for ' .. what)
end

local function text()
  return table.concat(vim.api.nvim_buf_get_lines(0, 0, -1, true), '\n')
end

local function ask(method, line, column)
  local parameters = {
    textDocument = { uri = vim.uri_from_bufnr(0) },
    position = { line = line - 1, character = column },
  }
  local _, reply = next(vim.lsp.buf_request_sync(0, 'textDocument/' .. method, parameters, 120000))
  return reply.result
end

local function session()
  assert(vim.bo.filetype == 'merc')
  assert(vim.fn.synIDattr(vim.fn.synID(1, 1, 1), 'name') == 'Include')
  await('the error', function() return #vim.diagnostic.get(0) == 1 end)
  local mistake = vim.diagnostic.get(0)[1]
  assert(mistake.lnum == 5 and mistake.col == 13 and mistake.message:find('did you mean `control`'))

  vim.api.nvim_buf_set_lines(0, 5, 6, true, { '  return   r.con' })
  local chosen = vim.tbl_filter(function(item) return item.label == 'control' end, ask('completion', 6, 16))
  vim.lsp.util.apply_text_edits({ chosen[1].textEdit }, vim.api.nvim_get_current_buf(), 'utf-16')
  assert(ask('hover', 6, 14).contents.value:find('offset 4'))
  await('the syntax error', function()
    local shown = vim.diagnostic.get(0)[1]
    return shown and shown.message:find('expected `;`') ~= nil
  end)
  vim.cmd('normal! 6GA;')
  await('no errors', function() return #vim.diagnostic.get(0) == 0 end)

  local format = vim.lsp.buf.format or vim.lsp.buf.formatting
  format()
  await('formatting', function() return text():find('\n    return r.control;\n') ~= nil end)
  assert(ask('documentSymbol', 1, 0)[1].name == 'main')

  vim.fn.search('control')
  vim.lsp.buf.definition()
  await('the jump', function() return vim.fn.expand('%:t') == 'device.merc' end)
  assert(vim.deep_equal(vim.api.nvim_win_get_cursor(0), { 5, 9 }))
end

vim.api.nvim_create_autocmd('VimEnter', {
  callback = vim.schedule_wrap(function()
    local passed, failure = xpcall(session, debug.traceback)
    io.stdout:write(passed and 'session complete\n' or failure)
    vim.cmd(passed and 'qall!' or 'cquit!')
  end),
})
