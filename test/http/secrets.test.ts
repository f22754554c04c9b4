import {
  describe,
  Effect,
  expect,
  HttpMiddleware,
  HttpServerResponse,
  it,
  Logger,
  Option,
  Schema,
  Tracer,
  withEveryLogLevel
} from "#test/effect"
import { Auth, Csrf, CurrentSession, Password, Session, SessionMiddleware, SessionStore } from "effect-session"
import { pbkdf2Sync } from "node:crypto"
import { inspect } from "node:util"
import { explain } from "../../src/driver/failure.js"
import { engineOver, intercept, newDriver } from "../support/drivers.js"
import { engines, secret } from "../support/engines.js"
import { site } from "../support/http.js"

const [password, privateData] = ["correct horse battery", "private session data"]
const user = { hash: `pbkdf2_sha256$1$salt$${pbkdf2Sync(password, "salt", 1, 32, "sha256").toString("base64")}` }
const find = () => Effect.succeed(Option.some(user))
const auth = Auth.make({
  backends: [Password.backend({ findByUsername: find, findById: find, passwordHash: ({ hash }) => hash })],
  id: () => 1,
  passwordHash: ({ hash }) => hash,
  onEvent: (event) => Effect.log(event._tag, event.credentials)
})
const logIn = (password) =>
  Effect.flatMap(
    auth.authenticate({ username: "ada", password }),
    Option.match({ onNone: () => Effect.void, onSome: auth.login })
  )

// Fails the way a careless driver would, quoting what it was given.
let writes = 0
const leaky = intercept(newDriver(), (name, call, args) =>
  name === "replace" && ++writes % 2 === 0
    ? Effect.fail(Object.assign(new Error(`cannot write ${args[0]} ${args[2].text}`), { args }))
    : call
)

describe.each([...engines, { name: "a failing driver", layer: (options) => engineOver(leaky, options) }])(
  "$name",
  (engine) => {
    for (const transport of ["cookie", "header"])
      it.live.skipIf(engine.skip)(
        `no log, span or error of a ${transport} login holds a key, secret, password or data`,
        () =>
          Effect.gen(function* () {
            const [captured, spans, keys] = [[], [], []]
            const native = yield* Effect.tracer
            const tracer = Tracer.make({ ...native, span: (...args) => spans[spans.push(native.span(...args)) - 1] })
            const capture = (format) => Logger.map(format, (line) => void captured.push(line))
            const loggers = Logger.layer([
              capture(Logger.formatJson),
              capture(Logger.formatLogFmt),
              Logger.tracerLogger
            ])
            const middleware = (app) =>
              HttpMiddleware.logger(Effect.tap(SessionMiddleware.make({ header: true })(app), Effect.log))
            const { browser } = yield* site(engine.layer({ spans: true }), middleware).pipe(
              Effect.provide(loggers),
              Effect.withTracer(tracer),
              withEveryLogLevel
            )
            const visit = browser()
            const headers = transport === "header" ? { authorization: "Session" } : {}
            for (const handler of [
              CurrentSession.set("note", privateData),
              logIn(`${password}!`),
              logIn(password),
              Effect.andThen(Csrf.token, Csrf.verify("wrong")),
              Effect.flatMap(
                Effect.all([CurrentSession.session, SessionStore.SessionStore, CurrentSession.CurrentSession]),
                Effect.log
              ),
              CurrentSession.get(Session.field("note", Schema.Number)),
              CurrentSession.set(Session.field("other", Schema.Number), privateData),
              CurrentSession.set("bad", [privateData, new Date()]),
              CurrentSession.set("big", privateData.repeat(50_000)),
              CurrentSession.set("again", privateData),
              Effect.andThen(CurrentSession.cycleKey, Effect.fail(HttpServerResponse.redirect("/"))),
              Effect.andThen(auth.getUser, Effect.die("defect")),
              auth.logout
            ]) {
              const response = yield* visit(handler, { headers })
              if (response.headers.has("authorization")) headers.authorization = response.headers.get("authorization")
              keys.push(...visit.jar.values(), ...(headers.authorization?.split(" ").slice(1) ?? []))
            }
            const everything =
              captured.join("\n") +
              inspect(
                spans.map(({ attributes, events, name, status }) => [name, attributes, events, status.exit?.cause]),
                { depth: 12, maxArrayLength: null }
              )
            expect([
              new Set(keys).size > 1,
              everything.includes("LoginFailed"),
              everything.includes("session.load")
            ]).toEqual([true, true, engine.server !== false])
            const encoded = Buffer.from(`{"note":"${privateData}`).toString("base64url").slice(0, 36)
            expect(
              [...keys, secret, password, privateData, encoded].filter((text) => everything.includes(text))
            ).toEqual([])
          })
      )
  }
)

it("a driver's error keeps its cause and loses what it quotes", () => {
  const messages = [
    "Duplicate entry 'abcd1234' for key 'PRIMARY'",
    'invalid input syntax for type integer: "private"',
    "cannot reach redis://user:hunter2@localhost"
  ]
  expect(messages.map((message) => explain({ cause: new Error(message) }))).toEqual([
    "Duplicate entry  …",
    "invalid input syntax for type integer …",
    "cannot reach redis://localhost"
  ])
})
