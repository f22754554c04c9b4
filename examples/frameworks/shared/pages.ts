// The markup of the examples whose framework has no pages of its own.

const escape = (text: string): string => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`)

const hidden = (name: string, value: string): string => `<input type="hidden" name="${name}" value="${escape(value)}">`

/** A whole page, with a logout form above its content. */
export const layout = (token: string, content: string): string => `<!doctype html>
<html lang="en">
<title>Sessions</title>
<nav>
  <a href="/account">Account</a>
  <form method="post" action="/logout">${hidden("csrf", token)}<button>Log out</button></form>
</nav>
<main>${content}</main>
</html>`

/** The login form. */
export const loginForm = (token: string, next: unknown): string => `<form method="post" action="/login">
  ${hidden("csrf", token)}${hidden("next", typeof next === "string" ? next : "")}
  <label>Name <input name="username"></label>
  <label>Password <input name="password" type="password"></label>
  <button>Log in</button>
</form>`

/** The account page's content. */
export const greeting = (name: string): string => `<p>Logged in as ${escape(name)}</p>`
