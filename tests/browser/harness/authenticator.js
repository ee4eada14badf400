/** Plugs Chromium's virtual authenticator into a page, and returns the way to send it commands. */
export async function plugIn(page) {
  const devTools = await page.context().newCDPSession(page);
  await devTools.send("WebAuthn.enable");
  const { authenticatorId } = await devTools.send("WebAuthn.addVirtualAuthenticator", {
    options: { protocol: "ctap2", transport: "internal", hasResidentKey: true, hasUserVerification: true, isUserVerified: true },
  });
  return (command, fields) => devTools.send(`WebAuthn.${command}`, { authenticatorId, ...fields });
}
