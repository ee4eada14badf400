// An invitation's link has its code after the #, which a browser sends to no server, not even in a Referer.
// The form sends it at once, so that the console can say whose invitation it is, or that it no longer works.
const field = document.querySelector("[name=code]");

function sendCode() {
  if (!location.hash.startsWith("#sli")) return;
  field.value = location.hash.slice(1);
  // Going back must not send the code again.
  history.replaceState(null, "", location.pathname);
  field.form.submit();
}

sendCode();
addEventListener("hashchange", sendCode);
