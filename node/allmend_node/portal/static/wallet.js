// Has the browser's wallet (EIP-1193) sign the transaction that a button carries. No key ever reaches the page.
(() => {
  const setup = document.getElementById("wallet");
  const { chain, account: expected } = setup.dataset;
  const buttons = document.querySelectorAll("button[data-to]");
  const REJECTED = 4001;
  const ask = (method, ...params) => window.ethereum.request({ method, params });
  const pause = () => new Promise((resolve) => setTimeout(resolve, 1000));

  // Each step says what it would mean if it failed.
  async function send({ to, data }, say) {
    if (!window.ethereum) return "missing";
    let failure = "failed";
    try {
      const accounts = await ask("eth_requestAccounts");
      const from = expected ? accounts.find((each) => each.toLowerCase() === expected.toLowerCase()) : accounts[0];
      if (!from) return "account";
      failure = "chain";
      const chainId = `0x${BigInt(chain).toString(16)}`;
      const onChain = async () => BigInt(await ask("eth_chainId")) === BigInt(chain);
      if (!(await onChain())) await ask("wallet_switchEthereumChain", { chainId });
      if (!(await onChain())) return failure;
      failure = "refused";
      await ask("eth_call", { from, to, data }, "latest");
      failure = "failed";
      const hash = await ask("eth_sendTransaction", { from, to, data, chainId });
      say("waiting");
      for (;;) {
        // It is on its way, so a node that does not answer is no failure.
        const receipt = await ask("eth_getTransactionReceipt", hash).catch(() => null);
        if (receipt?.blockNumber) return Number(receipt.status) ? "done" : "refused";
        await pause();
      }
    } catch (error) {
      return error?.code === REJECTED ? "declined" : failure;
    }
  }

  for (const button of buttons) {
    button.hidden = false;
    button.addEventListener("click", async () => {
      const status = button.parentElement.querySelector("[role=status]");
      const say = (name) => (status.textContent = setup.querySelector(`[data-text=${name}]`).textContent);
      buttons.forEach((each) => (each.disabled = true));
      say("asking");
      const outcome = await send(button.dataset, say);
      say(outcome);
      if (outcome === "done") setup.querySelector("form").submit();
      else buttons.forEach((each) => (each.disabled = false));
    });
  }
})();
