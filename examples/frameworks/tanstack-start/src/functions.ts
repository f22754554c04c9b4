import { redirect } from "@tanstack/react-router"
import { createServerFn } from "@tanstack/react-start"
import { Csrf } from "effect-session"
import { auth, logIn, logOut } from "../shared/account.ts"
import { sessions } from "./sessions.server.ts"

export const getToken = createServerFn().handler(() => sessions.run(Csrf.token))

// After a navigation in the browser, the request is for this function, so the page says where the visitor was going.
export const getUser = createServerFn()
  .validator((next: string) => next)
  .handler(({ data: next }) => sessions.run(auth.requireUser({ redirectTo: "/login", next })))

export const postLogin = createServerFn({ method: "POST" })
  .validator((form: FormData) => Object.fromEntries(form))
  .handler(async ({ data }) => {
    throw redirect({ href: await sessions.run(logIn(data)), statusCode: 303 })
  })

export const postLogout = createServerFn({ method: "POST" })
  .validator((form: FormData) => Object.fromEntries(form))
  .handler(async ({ data }) => {
    throw redirect({ href: await sessions.run(logOut(data)), statusCode: 303 })
  })
