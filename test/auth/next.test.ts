// Where a guard sends an anonymous visitor, and where they come back to.
import { Effect, expect, it } from "#test/effect"
import { Auth } from "effect-session"
import { shop } from "../support/shop.js"

const locationOf = (options, init) =>
  Effect.gen(function* () {
    const { auth, browser } = yield* shop()
    const { headers, status } = yield* browser()(auth.requireUser(options), init)
    expect(status).toBe(303)
    return headers.get("location")
  })

it.effect.each([
  ["/ログイン", "/%E3%83%AD%E3%82%B0%E3%82%A4%E3%83%B3?next=%2F0"],
  ["/log%20in?lang=é", "/log%20in?lang=%C3%A9&next=%2F0"],
  ["/login\r\nx: y", "/login%0D%0Ax:%20y?next=%2F0"],
  ["/login#form", "/login?next=%2F0#form"]
])("redirectTo %j is a redirect", ([redirectTo, expected]) =>
  Effect.map(locationOf({ redirectTo }), (location) => expect(location).toBe(expected))
)

it("safeNext's fallback fits in a header too", () => {
  expect(Auth.safeNext(undefined, "/é")).toBe("/%C3%A9")
})

it.effect.each([
  ["the page that had the form", "https://shop.example/cart?tab=2", "same-origin", "/login?next=%2Fcart%3Ftab%3D2"],
  ["nowhere, if the form was another site's", "https://other.example/cart", "cross-site", "/login"],
  ["nowhere, if the browser does not say", "", "same-origin", "/login"]
])("after a POST, next is %s", ([, referer, site, expected]) =>
  Effect.map(
    locationOf({ redirectTo: "/login" }, { method: "POST", headers: { referer, "sec-fetch-site": site } }),
    (location) => expect(location).toBe(expected)
  )
)

it.effect.each([
  ["a prefix that a proxy strips", (path) => `/shop${path}`, "/login?next=%2Fshop%2F0"],
  ["a page of its own", "/dashboard", "/login?next=%2Fdashboard"],
  ["nothing that leaves the site", "//other.example", "/login"]
])("the application can give next %s", ([, next, expected]) =>
  Effect.map(locationOf({ redirectTo: "/login", next }), (location) => expect(location).toBe(expected))
)
