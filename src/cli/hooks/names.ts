export const HOOK_NAMES = ['post-commit', 'post-merge', 'pre-push'] as const;
export type HookName = (typeof HOOK_NAMES)[number];
