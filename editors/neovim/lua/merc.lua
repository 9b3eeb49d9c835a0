-- Starts `merc lsp`. One server does for every buffer, as it finds each file's manifest itself.
local M = {}

---@type integer|nil
local client_id

---@param buffer integer
function M.attach(buffer)
  ---@type { name: string, cmd: string[] }
  local config = { name = 'merc', cmd = vim.g.merc_lsp_command or { 'merc', 'lsp' } }
  if vim.lsp.start then
    vim.lsp.start(config, { bufnr = buffer })
    return
  end
  -- Neovim 0.7 has no `vim.lsp.start`.
  if not (client_id and vim.lsp.get_client_by_id(client_id)) then
    client_id = vim.lsp.start_client(config)
  end
  if client_id then
    vim.lsp.buf_attach_client(buffer, client_id)
  end
end

return M
