// A browser with no scripts: it keeps cookies, and submits a page's forms as they are written.
import { fetchWith } from "../support/http.js"

const unescaped = (text) => text.replace(/&quot;|&#34;/g, '"').replace(/&amp;|&#38;/g, "&")

const attributesOf = (tag) =>
  Object.fromEntries(
    Array.from(tag.matchAll(/([\w-]+)="([^"]*)"/g), ([, name, text]) => [name.toLowerCase(), unescaped(text)])
  )

const formWith = (html, button) => {
  const form = html.match(/<form[^]*?<\/form>/g)?.find((markup) => markup.includes(`>${button}</button>`))
  if (form === undefined) throw new Error(`There is no "${button}" form in: ${html.slice(0, 500)}`)
  const inputs = form.match(/<input[^>]*>/g).map(attributesOf)
  const fields = Object.fromEntries(inputs.map(({ name, value = "" }) => [name, value]))
  return { ...attributesOf(form.match(/<form[^>]*>/)[0]), fields }
}

export const visitorOf = (origin, jar = new Map()) => {
  const request = async (path, init) => {
    const url = new URL(path, origin)
    const response = await fetchWith(jar, url, init)
    const location = response.headers.get("location")
    return { ...response, url, location: location && new URL(location, url).href.replace(origin, "") }
  }
  const get = (path) => request(path, { headers: { accept: "text/html" } })

  /** Presses a button on a page that was loaded earlier. */
  const submit = (page, button, typed = {}) => {
    const { action = "", enctype, fields } = formWith(page.text, button)
    const body = enctype === "multipart/form-data" ? new FormData() : new URLSearchParams()
    for (const [name, value] of Object.entries({ ...fields, ...typed })) body.append(name, value)
    const headers = { origin, accept: "text/html", "sec-fetch-site": "same-origin" }
    return request(new URL(action, page.url), { method: "POST", body, headers })
  }

  const logIn = async (username, page) =>
    submit(page ?? (await get("/login")), "Log in", { username, password: "analytical engine" })

  return { jar, get, submit, logIn }
}
