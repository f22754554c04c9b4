import { redirect, type RequestEvent } from "@sveltejs/kit"
import { logOut } from "../../../shared/account.ts"
import { sessions } from "../../sessions.server.ts"

export const POST = async ({ request }: RequestEvent) =>
  redirect(303, await sessions.run(logOut(Object.fromEntries(await request.formData()))))
