"""Conversations: find who speaks when and from where, and then separate, guided by that."""

from bsstoolkit.sound.conversation.model import Conversation

__all__ = ["Conversation"]
