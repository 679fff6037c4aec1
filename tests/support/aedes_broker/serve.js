// aedes with its default settings, on the loopback port given as the argument.
const broker = require("aedes")();
require("node:net")
  .createServer({ noDelay: true }, broker.handle)
  .listen(Number(process.argv[2]), "127.0.0.1");
