// Usage: node cosmjs.mjs RPC RECIPIENT, with the sender's key in hex on stdin. Prints what stock CosmJS sees.
import { readFileSync } from "node:fs";

import { fromHex } from "@cosmjs/encoding";
import { DirectSecp256k1Wallet } from "@cosmjs/proto-signing";
import { GasPrice, SigningStargateClient, coins } from "@cosmjs/stargate";

const [rpc, recipient] = process.argv.slice(2);
const wallet = await DirectSecp256k1Wallet.fromKey(fromHex(readFileSync(0, "utf8")), "allmend");
const [{ address }] = await wallet.getAccounts();
const client = await SigningStargateClient.connectWithSigner(rpc, wallet, {
  gasPrice: GasPrice.fromString("0credit"),
  broadcastPollIntervalMs: 100,
});

const before = await client.getAccount(address);
const sent = await client.sendTokens(address, recipient, coins(30, "credit"), "auto");
const found = await client.getTx(sent.transactionHash);
const refusal = await client.sendTokens(address, recipient, coins(1000, "credit"), "auto").catch(String);
console.log(
  JSON.stringify({
    chainId: await client.getChainId(),
    address: before.address,
    sequences: [before.sequence, (await client.getAccount(address)).sequence],
    sent: { code: sent.code, height: sent.height, hash: sent.transactionHash },
    found: { code: found.code, height: found.height, hash: found.hash },
    balance: await client.getBalance(address, "credit"),
    received: await client.getAllBalances(recipient),
    refusal,
  }),
);
client.disconnect();
