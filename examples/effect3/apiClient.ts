// A client outside a browser, which keeps its cookies in a jar.
import { Cookies, FetchHttpClient, HttpApiClient, HttpClient } from "@effect/platform"
import { Effect, Ref } from "effect"
import { api } from "./api.js"

export const whoAmI = (baseUrl: string) =>
  Effect.gen(function* () {
    const jar = yield* Ref.make(Cookies.empty)
    const client = yield* HttpApiClient.make(api, { baseUrl, transformClient: HttpClient.withCookiesRef(jar) })
    yield* client.account.logIn({ payload: { username: "ada", password: "analytical engine" } })
    return yield* client.account.me()
  }).pipe(Effect.provide(FetchHttpClient.layer))
