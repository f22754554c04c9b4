// What an anonymous visitor gets: typed fields, read and updated through CurrentSession.
import { Effect, Schema } from "effect"
import { CurrentSession, Session } from "effect-session"
import { HttpRouter } from "effect/http"
import { html } from "./html.js"
import { goTo, page, posted } from "./page.js"

const Tea = Schema.Literals(["Sencha", "Assam", "Rooibos"])
const notes = { Sencha: "Grassy and bright", Assam: "Malty and strong", Rooibos: "Sweet, with no caffeine" }

const Visits = Session.field("visits", Schema.Number, { default: () => 0 })
const Cart = Session.field("cart", Schema.Array(Tea), { default: () => [] })

const home = Effect.gen(function* () {
  // If two tabs do this at once, the slower one's function runs again on the newer value.
  const visits = yield* CurrentSession.update(Visits, (n) => n + 1)
  const cart = yield* CurrentSession.get(Cart)
  return yield* page(
    "Today's teas",
    (form) =>
      html`<p class="lead">This is visit ${visits}. Restart the server and it keeps counting.</p>
        <div class="shelf">
          ${Tea.literals.map(
            (tea) =>
              html`<section>
                <h2>${tea}</h2>
                <p>${notes[tea]}</p>
                ${form("/cart", html`<button name="tea" value="${tea}">Add ${tea}</button>`)}
              </section>`
          )}
        </div>
        <section class="row">
          <div>
            <h2>Your cart</h2>
            <p id="cart">${cart.join(", ") || "Nothing yet. It follows you when you log in."}</p>
          </div>
          ${cart.length > 0 && form("/cart/empty", html`<button class="quiet">Empty</button>`)}
        </section>`
  )
})

const addToCart = Effect.gen(function* () {
  const { tea } = yield* posted(Schema.Struct({ tea: Tea }))
  yield* CurrentSession.update(Cart, (cart) => [...cart, tea])
  return yield* goTo("/", "good", `${tea} is in your cart.`)
})

const emptyCart = Effect.gen(function* () {
  yield* posted(Schema.Struct({}))
  yield* CurrentSession.remove(Cart)
  return yield* goTo("/", "good", "Your cart is empty.")
})

/** The shop's routes. */
export const ShopRoutes = HttpRouter.addAll([
  HttpRouter.route("GET", "/", home),
  HttpRouter.route("POST", "/cart", addToCart),
  HttpRouter.route("POST", "/cart/empty", emptyCart)
])
