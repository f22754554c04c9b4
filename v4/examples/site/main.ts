// Start here: the layers that make up the site. The routes are in shop.ts and account.ts.
import { HttpRouter, HttpServer } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Config, ConfigProvider, Effect, Layer } from "effect"
import { Csrf, SessionMiddleware, SessionStore } from "effect-session"
import * as StoreUrl from "effect-session/StoreUrl"
import { randomBytes } from "node:crypto"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { createServer } from "node:http"
import { join } from "node:path"
import { account } from "./account.js"
import { errorPage } from "./page.js"
import { shop } from "./shop.js"
import { Users } from "./users.js"

// The databases and a development secret live in a folder that git ignores.
const directory = process.env["DATA_DIR"] ?? ".data"
const secretFile = join(directory, "secret")
mkdirSync(directory, { recursive: true })
if (!existsSync(secretFile)) writeFileSync(secretFile, randomBytes(48).toString("base64url"), { mode: 0o600 })

// The environment overrides these: try SESSION_ENGINE=redis://localhost, or SESSION_COOKIE_AGE="1 minute".
const development = ConfigProvider.fromJson({
  SESSION_ENGINE: `sqlite:${join(directory, "sessions.db")}`,
  SESSION_SECRET: readFileSync(secretFile, "utf8"),
  SESSION_TOUCH_EVERY: "1 minute",
  // Safari drops a Secure cookie on http://localhost. Leave this out in production.
  SESSION_COOKIE_SECURE: "false"
})

const app = HttpRouter.concat(shop, account).pipe(
  Csrf.guard(),
  Effect.catchTags({
    CsrfError: ({ message }) => errorPage(403, "That did not go through", message),
    RouteNotFound: () => errorPage(404, "No such page", "Nothing is on this part of the shelf.")
  }),
  SessionMiddleware.make()
)

const listener = NodeHttpServer.layerConfig(createServer, {
  host: Config.succeed("127.0.0.1"),
  port: Config.withDefault(Config.port("PORT"), 3000)
})

HttpServer.serve(app).pipe(
  HttpServer.withLogAddress,
  Layer.provide(listener),
  Layer.provide(SessionStore.layerCleanup()),
  Layer.provide(StoreUrl.layer()),
  Layer.provide(Users.Default),
  Layer.provide(SqliteClient.layer({ filename: join(directory, "users.db") })),
  Layer.launch,
  Effect.withConfigProvider(ConfigProvider.orElse(ConfigProvider.fromEnv(), () => development)),
  NodeRuntime.runMain
)
