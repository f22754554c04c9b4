// Accounts under HttpApi, RPC and SessionHost, and over Django's users.
import {
  endpointWith,
  HttpApi,
  HttpApiClient,
  HttpApiGroup,
  Rpc,
  RpcGroup,
  rpcRoute,
  RpcSerialization,
  serveApi
} from "#test/apis"
import { Effect, expect, HttpRouter, it, Layer, Option, Schema, SqlClient } from "#test/effect"
import { Accounts, Auth, Password, SessionApi, SessionHost, Throttle } from "effect-session"
import * as Django from "effect-session/Django"
import * as MemoryStore from "effect-session/MemoryStore"
import * as SessionRpc from "effect-session/SessionRpc"
import { httpClientWith, rpcOverHttp } from "../support/clients.js"
import { has, scratch, secret, sqliteUrl } from "../support/engines.js"
import { fetchWith, listen, site } from "../support/http.js"
import { clientAt } from "../support/sql.js"
import { answerOf, bank } from "./bank.js"

const { InvalidToken, NoPendingLogin, TooManyAttempts, WrongCode, WrongPassword } = Accounts

it.live("an HttpApi can declare each error, and its client gets it with its status", () =>
  Effect.gen(function* () {
    const { accounts, begin, context, finish, logIn } = yield* bank({ throttle: { limit: 2 } })
    const endpoint = endpointWith([InvalidToken, NoPendingLogin, TooManyAttempts, WrongCode, WrongPassword])
    const api = HttpApi.make("api").add(HttpApiGroup.make("g").add(endpoint).middleware(SessionApi.Sessions))
    let current
    const server = Layer.provide(
      serveApi(api, () => Effect.asVoid(current)),
      SessionApi.layer()
    )
    const [baseUrl, jar] = [yield* listen(Layer.provide(server, Layer.succeedContext(context))), new Map()]
    const client = yield* Effect.provide(HttpApiClient.make(api, { baseUrl }), httpClientWith(jar))
    const steps = [
      [accounts.checkToken("", "reset"), InvalidToken, 400],
      [finish("111111"), NoPendingLogin, 401],
      [begin("ada")],
      [finish("0"), WrongCode, 403],
      [finish("0"), TooManyAttempts, 429],
      [logIn("bob")],
      [accounts.changePassword({ current: "", password: "new" }), WrongPassword, 403]
    ]
    for (const [handler, error, status] of steps) {
      current = handler
      const response = yield* Effect.promise(() => fetchWith(jar, baseUrl))
      if (error === undefined) continue
      expect([response.status, response.headers.has("retry-after")]).toEqual([status, status === 429])
      expect(yield* Effect.flip(client.g.call())).toBeInstanceOf(error)
    }
  })
)

it.live("RPC calls log in with a code, change the password and get a typed error", () =>
  Effect.gen(function* () {
    const { accounts, begin, browser, context, finish, userOf } = yield* bank()
    const steps = [
      begin("ada"),
      finish("0"),
      finish("111111"),
      accounts.changePassword({ current: "ada's", password: "new" })
    ]
    const step = Rpc.make("Step", { payload: { index: Schema.Number }, error: WrongCode })
    const group = RpcGroup.make(step).middleware(SessionRpc.Sessions)
    const handlers = group.toLayer({ Step: ({ index }) => Effect.asVoid(steps[index]) })
    const services = Layer.mergeAll(handlers, SessionRpc.layer(), RpcSerialization.layerJson)
    const routes = Layer.provide(rpcRoute({ group, path: "/rpc", protocol: "http" }), services)
    const server = HttpRouter.serve(routes, { disableListenLog: true, disableLogger: true })
    const [url, visit] = [yield* listen(Layer.provide(server, Layer.succeedContext(context))), browser()]
    const client = yield* rpcOverHttp(group, `${url}/rpc`, visit.jar, "layerJson")
    yield* client.Step({ index: 0 })
    expect(yield* Effect.flip(client.Step({ index: 1 }))).toBeInstanceOf(WrongCode)
    yield* Effect.all([client.Step({ index: 2 }), client.Step({ index: 3 })])
    expect([yield* userOf(visit), visit.jar.size]).toEqual(["ada", 2])
  })
)

it.effect("under SessionHost a login sets both cookies", () =>
  Effect.gen(function* () {
    const [{ logIn, run }, response] = [yield* bank(), new Headers()]
    yield* run(SessionHost.run({ request: new Request("https://localhost/"), response }, logIn("ada")))
    const names = response.getSetCookie().map((line) => line.split("=")[0])
    expect(names.sort()).toEqual(["__Host-sessionid", "__Host-sessionid.device"])
  })
)

it.live.skipIf(!has.sqlite)("Django's users can change and reset their passwords, on Django's store", () =>
  Effect.gen(function* () {
    const hashers = [Password.pbkdf2({ iterations: 1000 })]
    const backend = Django.modelBackend({ hashers })
    const auth = Auth.make({ backends: [backend], id: (user) => user.id })
    const accounts = Accounts.make(auth, { username: (user) => user.username, address: (user) => user.email })
    const throttle = Layer.provide(Throttle.layer(), MemoryStore.layer())
    const { browser, run } = yield* site(
      Layer.mergeAll(Django.layerFile({ secret, directory: scratch() }), throttle, clientAt(sqliteUrl()))
    )
    const sql = yield* run(SqlClient.SqlClient)
    yield* sql`CREATE TABLE auth_user (id integer PRIMARY KEY, username text, email text, password text, is_active bool)`
    yield* sql`INSERT INTO auth_user VALUES (1, 'ada', 'ada@example.com', ${yield* Password.hash("one", hashers)}, 1)`

    const visit = browser()
    const logIn = (password) =>
      Effect.flatMap(accounts.authenticate({ username: "ada", password }), (found) =>
        accounts.login(Option.getOrThrow(found))
      )
    yield* Effect.all([visit(logIn("one")), visit(accounts.changePassword({ current: "one", password: "two" }))])
    const token = yield* answerOf(
      visit(Effect.flatMap(auth.requireUser(), (user) => accounts.token(user, { purpose: "reset" })))
    )
    const resets = ["three", "three"].map((password) =>
      Effect.map(browser()(accounts.resetPassword(token, password)), ({ status }) => status)
    )
    expect((yield* Effect.all(resets, { concurrency: 2 })).sort()).toEqual([200, 400])
    expect([(yield* visit(auth.requireUser())).status, (yield* visit(logIn("three"))).status]).toEqual([401, 200])
  })
)
