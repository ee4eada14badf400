// Asks a passkey before a form is sent: to sign a claim, or to be made as a new signing key. The answer
// goes with the form, in fields of its own.
const ES256 = -7;
/** A P-256 public key ends with its point, in the uncompressed form. */
const POINT_BYTES = 65;

// A browser does not tell the page the exact cause of a WebAuthn error.
const CAUSES = {
  NotAllowedError: "No passkey was used: it was cancelled or timed out, or this device does not have it. Nothing was changed.",
  NotSupportedError: "This device cannot make an ES256 passkey. Use another device, or an OpenSSH key.",
};

const encode = (bytes) => btoa(String.fromCharCode(...new Uint8Array(bytes)));
const decode = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (char) => char.charCodeAt(0));
const random = () => crypto.getRandomValues(new Uint8Array(32));

function checkSite(sites) {
  if (!sites.includes(location.hostname)) throw new Error(`The passkey works only when you open the console at ${sites[0]}.`);
  if (!window.PublicKeyCredential) throw new Error("This browser has no passkeys here. Use an OpenSSH key.");
}

async function sign({ challenge, passkeys }) {
  const known = JSON.parse(passkeys);
  checkSite(known.map(({ site }) => site));
  const allowCredentials = known.map(({ id }) => ({ type: "public-key", id: decode(id) }));
  const { id, response } = await navigator.credentials.get({ publicKey: { challenge: decode(challenge), allowCredentials } });
  return {
    passkey: known.find((passkey) => passkey.id === id).key,
    authenticator_data: encode(response.authenticatorData),
    client_data: encode(response.clientDataJSON),
    passkey_signature: encode(response.signature),
  };
}

async function create({ site, account }) {
  checkSite([site]);
  // With the id of the account's sign-in passkeys, the new one would replace one of them.
  const user = { id: random(), name: `${account} (signing key)`, displayName: `${account} (signing key)` };
  const publicKey = {
    rp: { name: "sigledger" },
    user,
    // Nobody checks this challenge, since the key must go on to sign the claim that adds it.
    challenge: random(),
    pubKeyCredParams: [{ type: "public-key", alg: ES256 }],
    authenticatorSelection: { residentKey: "discouraged" },
  };
  const { id, response } = await navigator.credentials.create({ publicKey });
  return { credential: id, point: encode(response.getPublicKey().slice(-POINT_BYTES)) };
}

function element(tag, properties) {
  return Object.assign(document.createElement(tag), properties);
}

let isAnswered = false;

// It listens before the page's other scripts, which then see only the form that has its answer.
addEventListener("submit", async (event) => {
  const form = event.target;
  const fields = Object.fromEntries(new FormData(form));
  const ceremony = (fields.challenge && sign) || (fields.site && !fields.sign_in_passkey && create);
  if (!ceremony || isAnswered) return;
  event.preventDefault();
  event.stopImmediatePropagation();
  form.querySelector(".error")?.remove();
  try {
    const answer = Object.entries(await ceremony(fields)).map(([name, value]) => element("input", { type: "hidden", name, value }));
    form.append(...answer);
    isAnswered = true;
    form.requestSubmit();
    for (const field of answer) field.remove();
  } catch (error) {
    const said = element("p", { className: "error", role: "alert", tabIndex: -1, textContent: CAUSES[error.name] ?? error.message });
    form.prepend(said);
    said.focus();
  }
  isAnswered = false;
}, true);
