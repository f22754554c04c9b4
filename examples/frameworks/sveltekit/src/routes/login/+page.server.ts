import { redirect, type RequestEvent } from "@sveltejs/kit"
import { Csrf } from "effect-session"
import { logIn } from "../../../shared/account.ts"
import { sessions } from "../../sessions.server.ts"

export const load = async ({ url }: RequestEvent) => ({
  token: await sessions.run(Csrf.token),
  next: url.searchParams.get("next") ?? ""
})

export const actions = {
  default: async ({ request }: RequestEvent) =>
    redirect(303, await sessions.run(logIn(Object.fromEntries(await request.formData()))))
}
