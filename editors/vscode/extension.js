// Starts `merc lsp` for VS Code.
// @ts-check

const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

/** @type {LanguageClient | undefined} */
let client;

/** @returns {Promise<void>} */
exports.activate = function () {
  /** @type {string[]} */
  const [command, ...args] = vscode.workspace.getConfiguration("merc").get("command", ["merc", "lsp"]);
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "merc" }));
  client = new LanguageClient("merc", "MerC", { command, args }, { documentSelector });
  return client.start();
};

/** @returns {Promise<void> | undefined} */
exports.deactivate = function () {
  return client?.stop();
};
