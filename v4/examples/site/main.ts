// Start here: the layers that make up the site. The routes are in shop.ts, account.ts and security.ts.
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Config, ConfigProvider, Effect, Layer } from "effect"
import { Csrf, SessionMiddleware, SessionStore, Throttle } from "effect-session"
import * as SqlStore from "effect-session/SqlStore"
import * as StoreUrl from "effect-session/StoreUrl"
import { HttpRouter } from "effect/http"
import { randomBytes } from "node:crypto"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { AccountRoutes } from "./account.js"
import { errorPage } from "./page.js"
import { SecurityRoutes } from "./security.js"
import { ShopRoutes } from "./shop.js"
import { Users } from "./users.js"

// The databases and a development secret live in a folder that git ignores.
const directory = process.env["DATA_DIR"] ?? ".data"
const secretFile = join(directory, "secret")
mkdirSync(directory, { recursive: true })
if (!existsSync(secretFile)) writeFileSync(secretFile, randomBytes(48).toString("base64url"), { mode: 0o600 })

// The environment overrides these: try SESSION_ENGINE=redis://localhost, or SESSION_COOKIE_AGE="1 minute".
const development = ConfigProvider.fromEnvRecord({
  SESSION_ENGINE: `sqlite:${join(directory, "sessions.db")}`,
  SESSION_SECRET: readFileSync(secretFile, "utf8"),
  SESSION_TOUCH_EVERY: "1 minute",
  // Safari drops a Secure cookie on http://localhost. Leave this out in production.
  SESSION_COOKIE_SECURE: "false"
})

// Refuses posts from other sites, and gives a page to those and to forms whose token does not hold.
const csrf = HttpRouter.middleware<{ handles: Csrf.CsrfError }>()((route) =>
  Csrf.guard()(route).pipe(
    Effect.catchTag("CsrfError", ({ message }) => Effect.succeed(errorPage(403, "That did not go through", message)))
  )
)

const Pages = Layer.mergeAll(ShopRoutes, AccountRoutes, SecurityRoutes).pipe(
  Layer.provide(csrf.layer),
  Layer.provide(SessionMiddleware.layerRouter())
)

const NotFound = HttpRouter.add("*", "/*", errorPage(404, "No such page", "Nothing is on this part of the shelf."))

// Failed logins are counted beside the users, so that this works with sessions in cookies too.
const Attempts = Layer.provide(Throttle.layer(), SqlStore.layer({ table: "attempts" }))

const Listener = NodeHttpServer.layerConfig(createServer, {
  host: Config.succeed("127.0.0.1"),
  port: Config.withDefault(Config.Port("PORT"), 3000)
})

HttpRouter.serve(Layer.mergeAll(Pages, NotFound), { disableLogger: true }).pipe(
  Layer.provide(Listener),
  Layer.provide(SessionStore.layerCleanup()),
  Layer.provide(StoreUrl.layer()),
  Layer.provide(Attempts),
  Layer.provide(Users.layer),
  Layer.provide(SqliteClient.layer({ filename: join(directory, "users.db") })),
  Layer.provide(ConfigProvider.layerAdd(development)),
  Layer.launch,
  NodeRuntime.runMain
)
