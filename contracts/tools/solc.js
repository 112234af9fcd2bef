// The compiler from npm, behind the two command lines of native solc that Brownie and Slither use.
const fs = require("node:fs");
const path = require("node:path");

const root = path.resolve(__dirname, "../..");
const compiler = require("solc");

function readImport(name) {
  try {
    return { contents: fs.readFileSync(path.resolve(root, name), "utf8") };
  } catch (error) {
    return { error: error.message };
  }
}

async function main() {
  if (process.argv.includes("--version")) {
    console.log(`solc, the solidity compiler commandline interface\nVersion: ${compiler.version()}`);
  } else if (process.argv.includes("--standard-json")) {
    const chunks = [];
    for await (const chunk of process.stdin) chunks.push(chunk);
    process.stdout.write(compiler.compile(Buffer.concat(chunks).toString(), { import: readImport }));
  } else {
    console.error("solc.js knows only --version and --standard-json");
    // process.exit() would cut off output that is still in a pipe.
    process.exitCode = 2;
  }
}

main();
