"""What can a factory promise, and what is made and bought for it, where and when?"""
