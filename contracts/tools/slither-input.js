// Prints the compiler input for Slither, whose own Brownie mode fails. It has every contract but the test token.
const fs = require("node:fs");

const sources = fs
  .readdirSync("contracts", { recursive: true })
  .filter((name) => name.endsWith(".sol") && !name.startsWith("test/"))
  .map((name) => `contracts/${name}`)
  .map((file) => [file, { content: fs.readFileSync(file, "utf8") }]);
const settings = {
  evmVersion: "cancun",
  optimizer: { enabled: true },
  remappings: ["@openzeppelin/=node_modules/@openzeppelin/"],
};

console.log(JSON.stringify({ language: "Solidity", sources: Object.fromEntries(sources), settings }));
