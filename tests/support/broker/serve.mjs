// node serve.mjs PORT USERNAME PASSWORD
import { createServer } from "node:net";
import { Aedes } from "aedes";

const [port, username, password] = process.argv.slice(2);
const authenticate = (client, name, secret, done) => done(null, name === username && String(secret) === password);
const broker = await Aedes.createBroker({ authenticate });
createServer(broker.handle).listen(Number(port), "127.0.0.1", () => console.log("ready"));
